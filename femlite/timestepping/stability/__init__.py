"""The largest stable step, amplification factors and modified equations."""
