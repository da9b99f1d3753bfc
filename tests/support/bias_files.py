"""Small Bias-SINEX and IONEX files, written from the formats' descriptions."""


def sinex_record(prn, first, second, value_ns, station="", days=(80, 81), unit="ns"):
    kind = "DSB" if second else "OSB"
    span = " ".join(f"2024:{day:03}:00000" for day in days)
    return (
        f" {kind:4} {prn[0]:4} {prn:3} {station:9} {first:4} {second:4} {span} {unit:4} "
        f"{value_ns:21.4f} {0.01:11.4f}"
    )


def sinex_text(records):
    header = "%=BIA 1.00 XXX 2024:082:00000 XXX 2024:080:00000 2024:081:00000 R 00000000"
    return "\n".join([header, "+BIAS/SOLUTION", "*BIAS", *records, "-BIAS/SOLUTION", "%=ENDBIA\n"])


def ionex_text(biases_ns):
    lines = [("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE")]
    lines += [
        (f"   {sat}{ns:10.3f}{0.01:10.3f}", "PRN / BIAS / RMS") for sat, ns in biases_ns.items()
    ]
    return "".join(f"{text:60}{label}\n" for text, label in [*lines, ("", "END OF HEADER")])
