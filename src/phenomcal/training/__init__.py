"""From teachers and simulations to a shipped calibration, and its tests on signals that did not train it.

`trainer.py` and `validator.py` serve every `Stage`. A stage supplies only the physics of its own signals:
`dominant_stage.py` for the (2,2) mode, `modes_stage.py` for the higher modes and precession, and `mean/`
for the learned mean.
"""
