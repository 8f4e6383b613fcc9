"""Round-trip times of the real protocol, beside a bare MQTT round and the broker's own counts."""
