"""A file for each kind of device. `model/appliances.py` lists them."""
