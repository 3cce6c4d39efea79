"""What every target shares on the way from errors to an interval. Nothing here sees a state."""
