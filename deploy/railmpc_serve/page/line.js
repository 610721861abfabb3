// One line of the network, and its departures in the server's `[step][platform]` grids.

export class Line {
  constructor(description, index) {
    Object.assign(this, description);
    this.index = index;
    this.platforms = 2 * this.stations.length;
  }

  /** Platforms run out along the stations, then back. */
  outward(platform) {
    return platform < this.stations.length;
  }

  along(platform) {
    return this.outward(platform) ? platform : this.platforms - 1 - platform;
  }

  station(platform) {
    return this.stations[this.along(platform)];
  }

  terminus(platform) {
    return this.stations.at(this.outward(platform) ? -1 : 0);
  }

  /** False for the turnaround and the run into the depot. */
  carries(platform) {
    return this.station(platform) !== this.terminus(platform);
  }

  /** Events name a station by its id or by its name. */
  find(station) {
    const index = this.stations.findIndex(({ id }) => id === station);
    return index >= 0 ? index : this.stations.findIndex(({ name }) => name === station);
  }

  direction({ station, towards }) {
    return this.find(station) < this.find(towards) ? "out" : "back";
  }

  nameOf(station) {
    return this.stations[this.find(station)].name;
  }

  /** A map from each service to its departures, in the order in which it makes them. */
  services(run, firstStep) {
    const services = new Map();
    this.shift.forEach((shift, platform) => {
      const column = this.first_platform + platform;
      run.departure.forEach((_, row) => {
        const stop = { service: firstStep + row - shift, step: firstStep + row, platform };
        for (const name of ["planned", "arrival", "departure", "units", "boarded", "left_behind"]) {
          stop[name] = run[name][row][column];
        }
        if (!services.has(stop.service)) services.set(stop.service, []);
        services.get(stop.service).push(stop);
      });
    });
    return new Map([...services].sort(([a], [b]) => a - b));
  }
}
