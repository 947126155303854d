/** The dashboard's entry point: the navigation bar, routing by the URL's hash, drawing and polling. */
import { AssessPage } from "./assess/page.js";
import { type Child, h, patch, type Tag } from "./dom.js";
import { JobForm } from "./form/page.js";
import { timeOfDay } from "./format.js";
import { JobList } from "./jobs/list.js";
import { JobPage } from "./jobs/page.js";
import { key } from "./key.js";
import { Poller } from "./poller.js";
import { ScheduleList } from "./schedules/page.js";
import { restoreTheme, themeButton } from "./theme.js";
import { confirmation, dismissConfirmation } from "./ui/confirm.js";
import { icon } from "./ui/icons.js";
import { iconButton } from "./ui/widgets.js";
import { unlockForm } from "./unlock.js";
import { redraw, routes, shell, type View } from "./view.js";

const root = document.body.appendChild(document.createElement("div"));
let view = viewFor(location.hash);
let poller = new Poller(view);
let queued = false;
let locked = false;

function viewFor(hash: string): View {
  const id = /^#\/jobs\/(\w[\w.-]*)$/.exec(hash)?.[1];
  if (id) return new JobPage(id);
  if (hash === routes.form) return new JobForm();
  if (hash === routes.assess) return new AssessPage();
  return hash === routes.schedules ? new ScheduleList() : new JobList();
}

function draw(): void {
  queued = false;
  const wasLocked = locked;
  locked = key.wanted() !== null;
  const title = `${locked ? "Key needed" : view.title()} · Cosmoferry`;
  if (document.title !== title) document.title = title;
  const main = h(
    "main.stack",
    { key: locked ? "key" : location.hash, tabindex: -1 },
    locked ? unlockForm() : view.render(),
  );
  patch(root, [navigationBar(), main, h("div.unreachable", { role: "status" }, unreachableNotice()), confirmation()]);
  if (locked !== wasLocked) focusTop();
}

function focusTop(): void {
  root.querySelector<HTMLElement>(locked ? "input" : "main")?.focus({ preventScroll: true });
  scrollTo(0, 0);
}

function navigationBar(): Tag {
  const link = (href: string, label: string, current: boolean): Tag =>
    h("a", { href, "aria-current": current && "page" }, label);
  const forget = (): void => {
    key.drop();
    // Reload, to discard the data that was loaded with the key.
    location.reload();
  };
  return h(
    "header.bar",
    {},
    h(
      "a.brand",
      { href: routes.jobs, "aria-label": "Cosmoferry" },
      h("img", { src: "/api/dashboard/icon.svg", alt: "", width: 26, height: 26 }),
      h("span", {}, "Cosmoferry"),
    ),
    h(
      "nav",
      {},
      link(routes.jobs, "Jobs", view instanceof JobList || view instanceof JobPage),
      link(routes.schedules, "Schedules", view instanceof ScheduleList),
      link(routes.assess, "Assess", view instanceof AssessPage),
    ),
    key.isSet() && iconButton("lock", "Forget the key", forget),
    themeButton(),
    h("a.button.primary", { href: routes.form, "aria-label": "New job" }, icon("plus"), h("span", {}, "New job")),
  );
}

function unreachableNotice(): Child {
  if (!poller.failure) return null;
  const { message, since } = poller.failure;
  return h("p", {}, `${message}${since ? ` Last updated at ${timeOfDay(since)}.` : ""} Trying again.`);
}

shell.addEventListener("redraw", () => {
  // Not requestAnimationFrame: a hidden tab gets no frames, and its title must still show the progress.
  if (!queued) queueMicrotask(draw);
  queued = true;
});
shell.addEventListener("refresh", () => {
  void poller.poll();
  redraw();
});
shell.addEventListener("reset-focus", focusTop);
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) void poller.poll();
});
addEventListener("hashchange", () => {
  poller.stop();
  dismissConfirmation();
  view = viewFor(location.hash);
  poller = new Poller(view);
  draw();
  focusTop();
  void poller.poll();
});

// The portal's links end in ?code= and a key, which should not stay in the address bar.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
restoreTheme();
draw();
void poller.poll();
