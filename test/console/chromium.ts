// Browser helpers that the tests share with `npm run maps`.

import { execSync } from 'node:child_process';
import { type Browser, chromium, type Page } from 'playwright-core';

export function launchBrowser(): Promise<Browser> {
  const executablePath = execSync('command -v chromium', { encoding: 'utf8' }).trim();
  // No host name resolves, so that the browser's background requests go nowhere.
  return chromium.launch({ executablePath, args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*'] });
}

/**
 * Returns the elements on a map's canvas that match a Cytoscape.js selector. Positions are in pixels from its corner.
 */
export function drawn(page: Page, selector: string, within = 'main') {
  return page.locator(`${within} .canvas`).evaluateAll(
    (all, wanted) =>
      all.flatMap((canvas) =>
        canvas._cyreg.cy.elements(wanted).map((each) => ({
          ...each.data(),
          box: each.renderedBoundingBox({ includeLabels: false, includeOverlays: false }),
          middle: each.isEdge() ? each.renderedMidpoint() : each.renderedPosition(),
          fontSize: each.numericStyle('font-size') * each.cy().zoom(),
        })),
      ),
    selector,
  );
}

/** Returns the ids of the boxes that overlap another box. */
export function overlapping(boxes: Awaited<ReturnType<typeof drawn>>): string[] {
  const meet = (a, b) => a !== b && a.x1 < b.x2 && b.x1 < a.x2 && a.y1 < b.y2 && b.y1 < a.y2;
  return boxes.filter(({ box }) => boxes.some((other) => meet(box, other.box))).map(({ id }) => id);
}
