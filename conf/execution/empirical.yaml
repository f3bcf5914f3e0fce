# A transaction clears as many levels as real ones did at that queue length. It needs a calibration.
name: empirical
