// The episode lives here, not on the server: each request carries all of it.

import { clock } from "./format.js";
import { ask } from "./server.js";

export class Episode {
  #queue = Promise.resolve();

  constructor(day, onChange) {
    this.day = day;
    this.onChange = onChange;
  }

  /** Changes run one after another. One that the server refuses leaves the episode as it was. */
  #change(changes, extra = {}) {
    const done = this.#queue.then(async () => {
      const request = { ...this.request, ...changes() };
      this.view = await ask("view", { ...request, ...extra });
      this.request = request;
      this.onChange();
      return this.view;
    });
    this.#queue = done.catch(() => {});
    return done;
  }

  restart(seconds) {
    const { events, pins } = this.day;
    return this.#change(() => ({ start: clock(seconds), events, pins, orders: [], previous: null }));
  }

  step() {
    return this.#change(() => {
      const { orders } = this.request;
      if (orders.length >= this.day.most_steps) {
        throw new Error(`An episode runs for at most ${this.day.most_steps} steps. Restart to go on.`);
      }
      return { orders: [...orders, this.view.orders], previous: this.view.plan };
    });
  }

  /** `make` is given the time at which the change takes its turn. */
  add(list, make) {
    return this.#change(() => ({ [list]: [...this.request[list], make(this.view.now_s)] }));
  }

  remove(list, item) {
    const same = (other) => JSON.stringify(other) === JSON.stringify(item);
    return this.#change(() => {
      const place = this.request[list].findIndex(same);
      return { [list]: this.request[list].filter((_, index) => index !== place) };
    });
  }

  async timetable() {
    return (await this.#change(() => ({}), { csv: true })).csv;
  }
}
