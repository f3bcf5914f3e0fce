# A transaction removes what real ones did at a similar queue and trend. It needs a calibration.
name: empirical
