"""Long studies of speed, accuracy and coverage. Run each with ``python -m``."""
