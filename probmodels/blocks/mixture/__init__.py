"""What the Gaussian-mixture families share above their engines."""
