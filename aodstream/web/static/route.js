// What is being looked at, kept in the URL: #instrument=cimel905&date=2024-05-03&body=moon.
// Without a date, the page follows the newest day.

export function route() {
  const hash = new URLSearchParams(location.hash.slice(1));
  return {
    instrument: hash.get("instrument"),
    date: hash.get("date"),
    body: hash.get("body") === "moon" ? "moon" : "sun",
  };
}

export function link(instrument, period = null) {
  const hash = new URLSearchParams({ instrument });
  if (period) hash.set("date", period.date);
  if (period?.body === "moon") hash.set("body", "moon");
  return `#${hash}`;
}
