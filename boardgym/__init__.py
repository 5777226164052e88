from boardgym.agent import *
from boardgym.games import *
