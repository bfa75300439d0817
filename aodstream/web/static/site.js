// The station as a whole: each instrument's daily means, the reference's, and the record that runs through its heads.

import { Chart, reading } from "./chart.js";
import { $, figure, h, key, patch } from "./dom.js";
import { DAY_S, count, date, fixed, seconds, signed } from "./format.js";
import { serviceWords } from "./heading.js";
import { mean } from "./numbers.js";
import { instrumentLink } from "./route.js";
import { dayEdges, noon } from "./spans.js";
import { Zoom } from "./zoom.js";

const COLOURS = ["#4673f0", "#f2711c", "#31a852", "#a259e6", "#d6a309", "#10a5c6", "#e2364d", "#a8604f"];
const RECORD = "var(--soft)";
const HEAD_SIGN = "H";

const zoom = new Zoom($("site-zoom"), { notable: false });
const chart = new Chart($("site-chart"), zoom);

let offered = null; // the station whose card is shown. The card then stays, even if its switches select a span without data

const present = (values) => values.filter((value) => value != null);

/** Describes an instrument's mean difference from the reference, over the days that both have. */
function against(aod, reference) {
  const differences = present(aod.map((value, row) => (value == null || reference[row] == null ? null : value - reference[row])));
  const days = `${count(differences.length)} ${differences.length > 1 ? "days" : "day"}`;
  return differences.length > 0 && `${signed(mean(differences), 3)} from the reference on ${days}`;
}

function showHeads(heads, { reference }) {
  const remarks = ({ aod, in_record }) => [!in_record && "not in the record", present(aod).length ? against(aod, reference) : "no mean in this span"];
  const entry = (head) =>
    h("li", { "data-key": head.name },
      h("i", { class: "swatch", "--colour": head.colour }), h("a", { href: instrumentLink(head.name) }, head.name), " ",
      h("small", {}, [head.serial && `serial ${head.serial}`, serviceWords(head.in_service), ...remarks(head)].filter(Boolean).join(" · ")));
  patch($("site-heads"), heads.map(entry));
}

/** Shows the station's card, unless there is only one instrument and no reference. A new `span` resets the zoom. */
export function showSite(site, span) {
  const withReference = Boolean(site) && present(site.reference).length > 0;
  $("site").hidden = !site || !(site.instruments.length > 1 || withReference || offered === site.station);
  if ($("site").hidden) return;
  offered = site.station;
  const heads = site.instruments.map((head, rank) => ({ ...head, colour: COLOURS[rank % COLOURS.length], y: head.aod }));
  const [x, record] = [site.date.map(noon), present(site.record.aod)];
  const changes = heads.slice(1).filter(({ in_service, in_record }) => in_record && in_service.from).map(({ in_service }) => noon(in_service.from.slice(0, 10)));
  const marks = changes.filter((time) => time >= x[0] && time <= x.at(-1)).map((time) => ({ time, sign: HEAD_SIGN }));
  const describe = (row) => reading(date(seconds(site.date[row])), null, [
    { name: "Record", colour: RECORD, value: site.record.aod[row], beside: site.record.instruments[row].join(" and ") },
    ...heads.map(({ name, colour, y }) => ({ name, colour, value: y[row] })),
    { name: "Reference", colour: "var(--text)", value: site.reference[row] },
  ].filter(({ value }) => value != null).map((each) => ({ ...each, value: fixed(each.value, 3) })));

  patch($("site-title"), `Station ${site.station}`);
  patch($("site-figures"),
    record.length > 0 && figure(`Mean AOD, ${Math.round(site.wavelength_nm)} nm`, fixed(mean(record), 3)),
    figure("Days in the record", count(record.length)));
  zoom.about(`${site.station} ${span}`);
  $("site-zoom").hidden = !x.length;
  if (x.length) zoom.fit(dayEdges({ from: site.date[0], to: site.date.at(-1) }), true);
  chart.show({
    x, marks, describe, daily: true, sideBySide: true, fromZero: true, least: 0.05, longestStep: 3 * DAY_S,
    series: [{ y: site.record.aod, colour: RECORD, lineOnly: true }, ...heads],
    beside: [{ x, y: site.reference }],
    label: `Daily mean AOD of the station ${site.station}, by instrument`,
    empty: "No daily mean at this wavelength.",
  });
  showHeads(heads, site);
  patch($("site-marks"),
    key("—", "", "the station's record"),
    withReference && key("○", "", site.reference_complete ? "reference" : "reference (older days are still being read)"),
    marks.length > 0 && key(HEAD_SIGN, "", "a head comes into service"));
}
