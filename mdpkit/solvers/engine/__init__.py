"""What every algorithm works on and gives back, and the one driver that stops them all."""
