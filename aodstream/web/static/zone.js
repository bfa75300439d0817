// Time zones. Each has a `label` for the switch, and gives its `offset` from UTC in seconds at a time.

const HOUR_S = 3600;
const DEGREES_PER_HOUR = 15;
const NEAR_S = 3 * HOUR_S; // assumed: hardly any country's clocks are further from its solar time
const CHANGES_EVERY_S = 900; // a zone's offset changes only at a full quarter-hour

export const UTC = { label: "UTC", offset: () => 0 };
export const DEVICE = { label: "This device's time", offset: (time) => -60 * new Date(time * 1000).getTimezoneOffset() };

const named = new Map();

/** Returns the zone with this IANA name, or null if the browser does not know it. */
function namedZone(timeZone) {
  let format;
  try {
    format = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  } catch {
    return null;
  }
  const offset = (time) => {
    const [, sign, hours, minutes] = format.format(Math.floor(time / CHANGES_EVERY_S) * CHANGES_EVERY_S * 1000).match(/GMT(?:(.)(\d+):(\d+))?/);
    return sign ? (sign === "+" ? 1 : -1) * (hours * HOUR_S + minutes * 60) : 0;
  };
  return { label: "Station time", detail: timeZone, offset };
}

/**
 * Returns the zone that the configuration names. Without one, it is this device's zone if that suits the station's
 * longitude, since someone at the station goes by their phone. Otherwise it is the whole hour nearest to solar time.
 */
export function stationZone(name, longitude, now) {
  if (name && !named.has(name)) named.set(name, namedZone(name));
  if (named.get(name)) return named.get(name);
  const apart = Math.abs(DEVICE.offset(now) - (longitude / DEGREES_PER_HOUR) * HOUR_S);
  if (Math.min(apart, Math.abs(24 * HOUR_S - apart)) <= NEAR_S) {
    return { ...DEVICE, label: "Station time", detail: "The station has no timezone, and this device's suits its longitude" };
  }
  const hours = Math.round(longitude / DEGREES_PER_HOUR);
  return { label: "Station, by longitude", detail: "The station has no timezone", offset: () => hours * HOUR_S };
}
