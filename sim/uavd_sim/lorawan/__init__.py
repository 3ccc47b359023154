"""LoRaWAN devices and gateways that send real, signed frames, and a real ChirpStack server on loopback for them."""
