"""From standardised data to a trained network: the trainers, calibration and ensembles."""
