"""The examples of Qian, Zhang, Huang and Wu (2013), run again and set beside their numbers."""
