"""The backend behind Django's `"ENGINE": "pleach.django"`."""
