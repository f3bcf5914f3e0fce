# A transaction clears as many levels as real ones did after similar signs. It needs a calibration.
name: empirical
