// Plays a scene in the page, with either client, and times it.

import { cameras, FLIGHT_SECONDS, inFlight } from './cameras.mjs';
import { pickGrid, survey } from './survey.mjs';

/** @typedef {import('../types.mjs').Client} Client */
/** @typedef {import('../types.mjs').Figures} Figures */
/** @typedef {import('../types.mjs').Plan} Plan */
/** @typedef {import('../types.mjs').Point} Point */

/** @type {{ carried: () => Promise<number>, thinned: (paths: string[]) => Promise<number> }} What ship.mjs lends the page. */
const ship = /** @type {any} */ (globalThis);
const CALM_FRAMES = 5;
const SURVEY_SECONDS = 0.5;
/** Between the first view's end and the second view. */
const PAUSE_SECONDS = 3;

/** Runs a client's frames at a steady pace, from the moment that it is made. */
class Player {
  began = performance.now();
  frames = 0;
  /** @type {Figures['timeline']} */
  timeline = [];
  /** @type {Point[] | undefined} While set, the view is surveyed into the timeline. */
  points;
  #due = 0;

  /**
   * @param {Client} client
   * @param {Plan} plan
   */
  constructor(client, plan) {
    this.client = client;
    this.plan = plan;
  }

  now() {
    return Math.round(performance.now() - this.began) / 1000;
  }

  async frame() {
    await new Promise((resolve) => setTimeout(resolve, 1000 * (this.#due - this.now())));
    this.#due = this.now() + 1 / this.plan.fps;
    this.client.frame();
    this.frames++;
    if (this.points && this.now() >= (this.timeline.at(-1)?.[0] ?? 0) + SURVEY_SECONDS) this.survey(this.points);
  }

  /** @param {Point[]} points */
  survey(points) {
    const found = survey(this.client, points);
    this.timeline.push([this.now(), found.error, found.detail]);
    return found;
  }

  /** @param {number} seconds */
  async wait(seconds) {
    for (const end = this.now() + seconds; this.now() < end; ) await this.frame();
  }

  /** Plays until the view is complete, and gives the time. */
  async complete() {
    const end = this.now() + this.plan.timeout;
    for (let calm = 0; calm < CALM_FRAMES; calm = this.client.loaded() ? calm + 1 : 0) {
      if (this.now() > end) throw new Error(`the view was not complete after ${this.plan.timeout} s: raise --timeout`);
      await this.frame();
    }
    return this.now();
  }
}

/**
 * @param {Plan} plan
 * @param {string} local The URL of the same tiles on the ship's own loopback.
 */
export async function play(plan, local) {
  /** @type {{ open: (plan: Plan) => Promise<Client> }} */
  const { open } = await import(`./${plan.client}.mjs`);
  const views = cameras(plan.client, plan.scene);

  const rehearsal = await open({ ...plan, module: false });
  rehearsal.look(views[0]);
  await rehearsal.connect(local);
  if (!plan.url) return reference(new Player(rehearsal, plan), views);
  // This starts the client's workers, which outlive the map.
  await new Player(rehearsal, plan).complete();
  rehearsal.close();

  const client = await open(plan);
  client.look(views[0]);
  const idle = await ship.carried();
  const player = new Player(client, plan);
  await client.connect(plan.url);
  if (plan.shot === undefined) return { figures: await measure(player, views, idle), drawn: client.drawn() };
  await player.wait(plan.shot - player.now());
  return { picture: client.picture?.() };
}

/**
 * @param {Player} player
 * @param {number[][]} views
 */
async function reference(player, views) {
  const points = [];
  let drawn;
  for (const camera of views) {
    player.client.look(camera);
    await player.complete();
    points.push(pickGrid(player.client));
    drawn ??= player.client.drawn();
  }
  return { views: points, drawn };
}

/**
 * @param {Player} player
 * @param {number[][]} views
 * @param {number} idle The link's count of bytes before the first request.
 * @returns {Promise<Figures>}
 */
async function measure(player, views, idle) {
  const { scene, refines, views: points = [] } = player.plan;
  player.points = points[0];
  const complete = await player.complete();
  const first = { complete, error: player.survey(points[0]).error, bytes: (await ship.carried()) - idle };
  const refined = refines && ['view', 'second-idle'].includes(scene) ? await refine(player, points[0], idle) : undefined;
  player.points = undefined;
  const second = scene.startsWith('second') ? await secondView(player, views[1]) : undefined;
  const flight = scene === 'flight' ? await fly(player, points.slice(1)) : undefined;
  return { ...first, refined, second, flight, fps: player.frames / player.now(), timeline: player.timeline };
}

/**
 * Plays until every drawn tile has arrived whole.
 * @param {Player} player
 * @param {Point[]} points
 * @param {number} idle
 */
async function refine(player, points, idle) {
  const end = player.now() + player.plan.timeout;
  let left;
  while ((left = await ship.thinned(player.client.drawn())) > 0 && player.now() < end) await player.wait(0.2);
  const [seconds, bytes] = [left ? null : player.now(), (await ship.carried()) - idle];
  // The last tile has yet to be decoded and swapped in.
  await player.wait(1);
  return { seconds, left, bytes, error: player.survey(points).error };
}

/**
 * @param {Player} player
 * @param {number[]} camera
 */
async function secondView(player, camera) {
  await player.wait(PAUSE_SECONDS);
  const [left, before] = [await ship.thinned(player.client.drawn()), await ship.carried()];
  const opened = player.now();
  player.client.look(camera);
  return { seconds: (await player.complete()) - opened, left, bytes: (await ship.carried()) - before };
}

/**
 * @param {Player} player
 * @param {Point[][]} stations The reference at even steps of the flight, the last at its end.
 */
async function fly(player, stations) {
  const before = await ship.carried();
  const began = player.now();
  const surveys = [];
  let complete = 0;
  while (surveys.length < stations.length) {
    const [now, station] = [player.now(), (surveys.length + 1) / stations.length];
    const share = Math.min((now - began) / FLIGHT_SECONDS, station);
    player.client.look(inFlight(player.plan.client, share));
    await player.frame();
    if (player.client.loaded()) complete += player.now() - now;
    if (share === station) surveys.push(player.survey(stations[surveys.length]));
  }
  /** @param {number[]} values */
  const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
  return {
    complete: complete / (player.now() - began),
    detail: mean(surveys.map(({ detail }) => detail)),
    error: mean(surveys.map(({ error }) => error ?? Infinity)),
    bytes: (await ship.carried()) - before,
  };
}
