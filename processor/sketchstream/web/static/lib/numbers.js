// Numbers as people read them.

const format = (options) => new Intl.NumberFormat("en", options).format;

export const whole = format({ maximumFractionDigits: 0 });
export const compact = format({ notation: "compact", maximumSignificantDigits: 3 });
export const significant = format({ maximumSignificantDigits: 3 });
export const percent = format({ style: "percent", maximumFractionDigits: 1 });
export const share = format({
  style: "percent",
  minimumSignificantDigits: 3,
  maximumSignificantDigits: 3,
});

export const counted = (count, one, many = `${one}s`) =>
  `${whole(count)} ${count === 1 ? one : many}`;

export const rate = (value) => (value < 100 ? significant(value) : whole(value));

/** An estimate's 95% bounds. */
export const bounds = ({ low, high }) => `${whole(low)} – ${whole(high)}`;

/** The wider side of an estimate's bounds. */
export const margin = ({ distinct, low, high }) =>
  `±${whole(Math.max(distinct - low, high - distinct))}`;

export const confidence = (estimate) =>
  estimate.low === estimate.high ? "Practically exact" : `${margin(estimate)} at 95% confidence`;

export function bytes(count) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), units.length - 1);
  return `${significant(count / 1024 ** power)} ${units[power]}`;
}

export function duration(ms) {
  if (ms < 1000) return `${whole(ms)} ms`;
  if (ms < 10_000) return `${significant(Math.round(ms / 100) / 10)} s`;
  if (ms < 90_000) return `${whole(ms / 1000)} s`;
  if (ms < 90 * 60_000) return `${whole(ms / 60_000)} min`;
  if (ms < 48 * 3_600_000) return `${whole(ms / 3_600_000)} h`;
  return counted(Math.round(ms / 86_400_000), "day");
}
