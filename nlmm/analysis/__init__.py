"""Private: linearisation, transfer functions, spectra and error measures."""
