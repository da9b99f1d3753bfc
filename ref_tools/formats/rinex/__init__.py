"""RINEX 2, 3 and 4 readers. The way in is `ref_tools.formats.inputs`."""
