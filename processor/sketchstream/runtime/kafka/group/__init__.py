"""What the workers decide together: who does what, who leads, and what is counted."""
