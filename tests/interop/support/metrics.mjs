// Reading the Prometheus text format.

/**
 * @typedef {object} Metrics
 * @property {string} text
 * @property {{ name: string, labels: Record<string, string>, value: number }[]} samples
 * @property {(name: string, labels?: Record<string, string | number>) => number} sum
 *   Adds up the series of `name` that have these labels; 0 if there is none.
 */

/**
 * @param {string} text
 * @returns {Metrics}
 */
export function parseMetrics(text) {
  const samples = [...text.matchAll(/^([a-zA-Z_:][\w:]*)(?:\{(.*)\})? (\S+)/gm)].map(
    ([, name, labels = '', value]) => ({
      name,
      labels: Object.fromEntries(
        [...labels.matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g)].map(([, key, quoted]) => [key, JSON.parse(quoted)]),
      ),
      value: Number(value.replace('Inf', 'Infinity')),
    }),
  );
  return {
    text,
    samples,
    sum: (name, labels = {}) =>
      samples
        .filter((sample) => sample.name === name)
        .filter((sample) => Object.entries(labels).every(([key, value]) => sample.labels[key] === String(value)))
        .reduce((total, sample) => total + sample.value, 0),
  };
}
