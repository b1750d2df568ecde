"""What each portfolio holds, and its P&L."""
