// Small statistics. The API sends a missing value as null.

export function quantile(values, share) {
  const sorted = Float64Array.from(values.filter((value) => value != null)).sort();
  if (!sorted.length) return null;
  const at = share * (sorted.length - 1);
  return (sorted[Math.floor(at)] + sorted[Math.ceil(at)]) / 2;
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;
export const median = (values) => quantile(values, 0.5);

/** Returns pairs of a name and its count, the commonest first. */
export function tally(names) {
  const counts = new Map();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]);
}

/** Returns the index of the value closest to `target` in an ascending list. */
export function nearest(sorted, target) {
  let [low, high] = [0, sorted.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < target) low = middle;
    else high = middle;
  }
  return target - sorted[low] <= sorted[high] - target ? low : high;
}
