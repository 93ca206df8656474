"""The baseline in closed form: a Kalman filter for each feature, and what is learnt for it."""
