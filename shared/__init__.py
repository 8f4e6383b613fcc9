"""What both agents need: horizon, messages, the MQTT connection, metrics and logging."""
