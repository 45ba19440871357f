"""The parts of a run file; `nrgkit.workflow.runfile.reader` puts them together."""
