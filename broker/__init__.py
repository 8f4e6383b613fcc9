"""Starting, configuring and provisioning an MQTT broker."""
