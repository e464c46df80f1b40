// What needs attention and raises no incident: mutes, refused input, and devices not yet heard from.

import { describeMute } from "./actions.js";
import { $, html, linkTo, setChildren, setText } from "./dom.js";
import { count, when } from "./format.js";

export const describe = (notice) => (notice.mute ? describeMute(notice.mute) : notice.text + (notice.time ? ` Last at ${when(notice.time)}.` : ""));

export function show({ notices, mutes }) {
  $("notices").hidden = notices.length === 0;
  const rows = [...notices.filter((n) => n.mute), ...notices.filter((n) => !n.mute)];
  setChildren($("notice-list"), rows.map((notice) =>
    html("li", {}, notice.device ? html("a", { href: linkTo({ device: notice.device }) }, notice.device) : "", " ", describe(notice))));
  $("muted-badge").hidden = mutes === 0;
  setText($("muted-badge"), `${count(mutes)} muted`);
}
