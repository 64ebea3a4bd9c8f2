from .files.register import load_register as load_register
from .model.register import Register as Register
