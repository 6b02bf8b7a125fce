"""Private: the parts of DEIM. `nlmm.roms.deim` puts them together."""
