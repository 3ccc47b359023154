"""A predictor whose busy spot passes from one device to the next. It needs only paho-mqtt.

Beside `uavd-sim world --traffic none`: python examples/predictor.py sensor-55 sensor-59 --host 127.0.0.1 --port 18830
"""

import argparse
import itertools
import json
import os
import time

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

parser = argparse.ArgumentParser(description=__doc__, epilog="With MQTT_PASSWORD set, it logs in as uavd-predictor.")
parser.add_argument("ids", nargs="+")
parser.add_argument("--host", required=True)
parser.add_argument("--port", type=int, default=1883)
parser.add_argument("--ca-file", help="use TLS, and trust this authority")
parser.add_argument("--period", type=float, default=60, help="seconds between predictions")
args = parser.parse_args()


def predict(step):
    """Your model goes here. Returns how likely each device is to be transmitting."""
    busy = args.ids[step % len(args.ids)]
    return {id: 0.4 if id == busy else 0.01 for id in args.ids}


def on_connect(client, _data, _flags, reason, _properties):
    print(f"connecting: {reason}", flush=True)
    client.subscribe("uavd/errors", qos=1)


client = Client(CallbackAPIVersion.VERSION2)
client.on_connect = on_connect
client.on_message = lambda _client, _data, message: print(f"refused: {json.loads(message.payload)}", flush=True)
client.reconnect_delay_set(1, 5)
if password := os.environ.get("MQTT_PASSWORD"):
    client.username_pw_set("uavd-predictor", password)
if args.ca_file:
    client.tls_set(args.ca_file)
client.connect_async(args.host, args.port)
client.loop_start()

for step in itertools.count():
    while not client.is_connected():  # paho would queue old predictions and send them all later.
        time.sleep(0.1)
    # If this program stops, uavd goes back to the device file's values after ttl_s.
    prediction = {"activation": predict(step), "timestamp": time.time(), "ttl_s": 3 * args.period + 10}
    client.publish("uavd/predictions", json.dumps(prediction), qos=1, retain=True)
    time.sleep(args.period)
