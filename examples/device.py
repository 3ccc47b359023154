"""A device that obeys uavd's power commands and confirms them. It needs only paho-mqtt.

Beside `uavd-sim world`: python examples/device.py sensor-55 --host 127.0.0.1 --port 18830
"""

import argparse
import json
import os

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

parser = argparse.ArgumentParser(description=__doc__, epilog="With MQTT_PASSWORD set, it logs in under its id.")
parser.add_argument("id")
parser.add_argument("--host", required=True)
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--ca-file", help="use TLS, and trust this authority")
args = parser.parse_args()
topic = f"uavd/devices/{args.id}/power"


def set_radio_power(wanted_dbm):
    """Your radio's driver goes here. Returns the power that the radio really has."""
    power_dbm = min(max(wanted_dbm, 0), 27)
    print(f"transmitting at {power_dbm:g} dBm", flush=True)
    return power_dbm


def on_connect(client, _data, _flags, reason, _properties):
    print(f"connecting: {reason}", flush=True)
    # Here, because a broker forgets subscriptions. The command is retained, so it arrives at once.
    client.subscribe(f"{topic}/set", qos=1)


def on_message(client, _data, message):
    if message.payload:  # An empty one means that the device was removed from the fleet.
        command = json.loads(message.payload)
        answer = {"power_dbm": set_radio_power(command["power_dbm"]), "seq": command["seq"]}
        client.publish(topic, json.dumps(answer), qos=1, retain=True)


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect, client.on_message = on_connect, on_message
client.reconnect_delay_set(1, 5)
if password := os.environ.get("MQTT_PASSWORD"):
    client.username_pw_set(args.id, password)
if args.ca_file:
    client.tls_set(args.ca_file)
client.connect_async(args.host, args.port)
client.loop_forever(retry_first_connection=True)
