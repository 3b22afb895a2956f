"""RF impairments: amplifiers, oscillators, and what receivers and transmitters make of them."""
