"""Negotiate electricity prices with smart meters over MQTT."""
