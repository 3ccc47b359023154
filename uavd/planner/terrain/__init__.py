"""The planner over uneven ground, or for devices at different heights. Flat sites never come here."""
