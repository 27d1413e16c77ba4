"""The science of cotree: arrays in, arrays out, SI units."""
