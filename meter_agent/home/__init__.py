"""What a meter tells its home, and what the home tells its meter."""
