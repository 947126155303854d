// Helpers for real Chromium. Each test also checks for requests to other origins, CSP violations and uncaught errors.

import assert from "node:assert/strict";
import { after } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { chromium } from "playwright-core";
import { until } from "../support/product.js";
import { findProgram } from "../support/programs.js";

const TIMEOUT_MS = 120_000;

const UNWANTED = [
  // Parts of Chromium's own window, which are web pages too and double what a tab costs.
  ...[
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    "WebUIOmniboxFullPopup",
    "InitialWebUI",
    "WebUIReloadButton",
    "PreloadTopChromeWebUI",
  ],
  // This list replaces Playwright's, so it repeats those that would use the network or hold back input.
  ...[
    "HttpsUpgrades",
    "HttpsFirstBalancedModeAutoEnable",
    "LensOverlay",
    "MediaRouter",
    "OptimizationHints",
    "NetworkTimeServiceQuerying",
    "AimEnabled",
    "PreconnectToSearch",
    "PaintHolding",
  ],
];

/** Markup that would create an element and violate the CSP if the page did not treat it as text. */
export const HOSTILE = `<img src=x onerror=alert(1)><b>'"&amp;`;

export const PHONE = { width: 340, height: 700 };
const DESKTOP = { width: 1100, height: 500 };

/** Returns `count` functions `open(t, url, address, options)`. Each reuses one tab, for one test at a time. */
export function useTabs(count) {
  const launching = chromium.launch({
    executablePath: findProgram("chromium"),
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--no-proxy-server",
      "--disable-gpu",
      "--disable-software-rasterizer",
      `--disable-features=${UNWANTED}`,
    ],
  });
  after(async () => (await launching).close());
  return Array.from({ length: count }, () =>
    reuseTab(launching.then((browser) => browser.newPage({ reducedMotion: "reduce" }))),
  );
}

function reuseTab(opening) {
  return async function open(t, url, address = "", { prepare, viewport = DESKTOP, colorScheme = "light" } = {}) {
    const page = await opening;
    page.setDefaultTimeout(TIMEOUT_MS);
    const violations = [];
    page.on("pageerror", (error) => violations.push(error.stack));
    page.on("console", (line) => /Content Security Policy|Trusted/i.test(line.text()) && violations.push(line.text()));
    page.on("request", (request) => new URL(request.url()).origin !== url && violations.push(request.url()));
    t.after(async () => {
      const injected = await page.locator("main img, dialog img").count();
      for (const event of ["pageerror", "console", "request"]) page.removeAllListeners(event);
      await page.evaluate(() => [localStorage, sessionStorage].map((storage) => storage.clear()));
      // Stops the page and its polls. Staying on the same origin keeps the renderer process, which is slow to start.
      await page.goto(`${url}/api/dashboard/icon.svg`);
      await page.unrouteAll();
      assert.deepEqual({ violations, injected }, { violations: [], injected: 0 });
    });
    await Promise.all([page.setViewportSize(viewport), page.emulateMedia({ colorScheme }), prepare?.(page)]);
    await page.goto(`${url}/api/dashboard${address}`);
    return page;
  };
}

/** The page polls at once when its tab comes into view, which saves tests the wait. */
export function poll(page) {
  return page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
}

/** Polls until `locator` shows. */
export function shows(locator) {
  const isVisible = async () => {
    if (await locator.first().isVisible()) return true;
    // A poll aborts the previous one, so wait for each reply however slow the machine is.
    const [page, began] = [locator.page(), Date.now()];
    await Promise.all([page.waitForEvent("requestfinished"), poll(page)]);
    if (await locator.first().isVisible()) return true;
    await sleep(Math.max(300, 2 * (Date.now() - began)));
  };
  return until(isVisible, String(locator), TIMEOUT_MS);
}

export const badge = (page, state) => page.locator(".heading .badge", { hasText: state });
export const field = (page, label) => page.getByLabel(label, { exact: true });
export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const card = (page, name) => page.getByRole("region", { name, exact: true });
export const title = (page, name) => page.getByRole("heading", { name });

/** Presses a button that opens a confirmation, and chooses `answer`. Returns the dialog's text. */
export async function pressAndAnswer(pressed, answer) {
  await pressed.click();
  const dialog = pressed.page().getByRole("dialog");
  const question = await dialog.innerText();
  await button(dialog, answer).click();
  return question;
}

export async function assertFitsWidth(page) {
  const { scrollWidth, clientWidth } = await page.evaluate(() => {
    const { scrollWidth, clientWidth } = document.documentElement;
    return { scrollWidth, clientWidth };
  });
  assert.equal(scrollWidth, clientWidth);
}
