"""What happens when an interval closes."""
