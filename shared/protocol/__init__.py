"""What travels between the agents: topics, messages, tariffs and totals. No I/O."""
