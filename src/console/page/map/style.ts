import type { StylesheetJson } from 'cytoscape';

/** A canvas cannot use CSS variables, so each colour is resolved through the page. */
function colourReader(inside: HTMLElement): (colour: string) => string {
  const pixel = new OffscreenCanvas(1, 1).getContext('2d', {
    willReadFrequently: true,
  }) as OffscreenCanvasRenderingContext2D;
  return (colour) => {
    inside.style.color = colour;
    pixel.fillStyle = getComputedStyle(inside).color;
    pixel.fillRect(0, 0, 1, 1);
    return `rgb(${pixel.getImageData(0, 0, 1, 1).data.slice(0, 3).join()})`;
  };
}

/** The styles for the classes in `elements.ts`, in the page's current colours. Later rules win. */
export function mapStyle(container: HTMLElement): StylesheetJson {
  const read = colourReader(container);
  const colour = (name: string): string => read(`var(--${name})`);
  const tint = (name: string, percent: number): string =>
    read(`color-mix(in srgb, var(--${name}) ${percent}%, var(--card))`);
  const box = (name: string): object => ({ 'border-color': colour(name), 'background-color': tint(name, 12) });
  const line = (name: string): object => ({
    'line-color': colour(name),
    'target-arrow-color': colour(name),
    'source-arrow-color': colour(name),
  });
  const text = { 'font-family': 'system-ui, sans-serif', 'min-zoomed-font-size': 5 };
  const rules: Record<string, object> = {
    node: {
      ...text,
      label: 'data(label)',
      shape: 'round-rectangle',
      color: colour('text'),
      'font-size': 14,
      'border-width': 1.5,
      'text-wrap': 'wrap',
      'line-height': 1.2,
      ...box('quiet'),
    },
    '.switch, .folded': { width: 'data(width)', height: 'data(height)', 'text-valign': 'center' },
    '.group': {
      color: colour('quiet'),
      'font-weight': 'bold',
      'font-size': 15,
      'text-valign': 'top',
      'text-halign': 'left-inside',
      'text-margin-y': -3,
      padding: 10,
      'border-color': colour('line'),
      'background-color': colour('page'),
    },
    '.lower': { 'text-valign': 'bottom', 'text-margin-y': 4 },
    '.folded': { 'border-style': 'double', 'border-width': 4 },
    '.live': box('green'),
    '.staging, .committing, .reconciling': box('blue'),
    '.held': box('amber'),
    '.disconnected': { 'border-style': 'dashed' },
    '.troubled': { 'border-color': colour('red'), 'border-width': 3.5 },
    'node.faded': { 'text-opacity': 0.45, 'border-opacity': 0.3, 'background-color': colour('card') },
    'node.lit': { ...box('violet'), 'border-width': 3 },
    'node.dropping': box('red'),
    'node.chosen': { 'outline-width': 3, 'outline-offset': 2, 'outline-color': colour('text') },
    edge: {
      ...text,
      ...line('quiet'),
      'curve-style': 'straight',
      width: 'mapData(weight, 0, 1, 1.3, 9)',
      'font-size': 11,
      color: colour('quiet'),
      'text-background-color': colour('card'),
      'text-background-opacity': 1,
      'text-background-padding': 1,
    },
    '.parallel': { 'curve-style': 'bezier', 'control-point-step-size': 44 },
    '.unconfirmed': { 'line-style': 'dashed' },
    '.detailed': {
      label: 'data(label)',
      'source-label': 'data(sourcePort)',
      'target-label': 'data(targetPort)',
      'source-text-offset': 34,
      'target-text-offset': 34,
    },
    '.counted': { label: 'data(label)' },
    '.faint': { 'line-opacity': 0.14, 'text-opacity': 0.4, 'line-style': 'solid' },
    '.faint.detailed, .faint.bundle': { 'line-opacity': 0.35 },
    '.loaded': { ...line('blue'), 'z-index': 1 },
    '.loaded.faint': { 'line-opacity': 'mapData(weight, 0, 1, 0.1, 0.7)' },
    '.full': { ...line('amber'), 'line-opacity': 1, 'z-index': 2 },
    '.faulty': { ...line('red'), 'line-opacity': 1, 'line-style': 'dashed', 'z-index': 2 },
    'edge.chosen': { 'z-index': 3 },
    // The path is drawn above the boxes that it crosses, so that it does not seem to end there.
    'edge.lit': { ...line('violet'), width: 4, 'line-style': 'solid', 'z-compound-depth': 'top' },
    '.tunnel': { 'line-style': 'dotted', 'curve-style': 'unbundled-bezier', 'control-point-distances': 90 },
    '.forward': { 'target-arrow-shape': 'triangle' },
    '.backward': { 'source-arrow-shape': 'triangle' },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
