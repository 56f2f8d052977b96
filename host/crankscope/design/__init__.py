"""Design of balancers, cams and springs."""
