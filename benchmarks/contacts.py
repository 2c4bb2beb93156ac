"""The cost of contact windows: python -m benchmarks.contacts."""

import statistics
import time

import flstra

CASES = ((100, 24), (1000, 24), (10_000, 24), (1000, 240))  # satellites and hours


def seconds(satellites: int, hours: int) -> tuple[float, int]:
    config = {"orbits.walker": f"80:{satellites}/20/1", "orbits.altitude_km": 600}
    config |= {"network.latitude_deg": 45.4, "network.longitude_deg": -75.7}
    start_s = time.thread_time()
    windows = flstra.contacts(config, hours=hours)
    return time.thread_time() - start_s, len(windows)


def main() -> None:
    seconds(20, 1)  # imports
    passes = [[seconds(*case) for case in CASES] for _ in range(3)]
    print(
        "| Satellites | Hours | Windows | CPU seconds | Times 1,000 for a day |\n"
        + "|---" * 5
        + "|"
    )
    for at, (satellites, hours) in enumerate(CASES):
        time_s = statistics.median(each[at][0] for each in passes)
        ratio = statistics.median(each[at][0] / each[1][0] for each in passes)
        print(f"| {satellites:,} | {hours} | {passes[0][at][1]:,} | {time_s:.2f} | {ratio:.2f} |")


if __name__ == "__main__":
    main()
