"""What a process needs: logs, the clock, children, compiled code and an orderly end."""
