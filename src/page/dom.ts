export function byId<Type extends HTMLElement>(id: string): Type {
  return document.getElementById(id) as Type;
}

/** Strings become text nodes, so a name is never read as markup. */
export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export function link(href: string, className: string, ...children: (Node | string)[]): HTMLElement {
  return Object.assign(element('a', className, ...children), { href });
}

export function swatch(colour: string): HTMLElement {
  const made = element('span', 'swatch');
  made.style.background = colour;
  return made;
}

export function themeColour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}
