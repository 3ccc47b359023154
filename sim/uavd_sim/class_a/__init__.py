"""Missions over LoRaWAN class A devices, beside a hovering gateway under the usual ADR rule."""
