"""The parts of a run file; `nrgkit.io.run_file` puts them together."""
