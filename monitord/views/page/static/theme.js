// Light or dark: the system's choice, until the viewer makes one.

const KEY = "monitord-theme";
const root = document.documentElement;

function withStorage(action) {
  try {
    return action(localStorage);
  } catch {
    return null; // a browser may be set to refuse storage
  }
}

export function restoreTheme() {
  root.dataset.theme = withStorage((storage) => storage.getItem(KEY)) ?? "system";
}

export function toggleTheme() {
  const { theme } = root.dataset;
  const isDark = theme === "system" ? matchMedia("(prefers-color-scheme: dark)").matches : theme === "dark";
  root.dataset.theme = isDark ? "light" : "dark";
  withStorage((storage) => storage.setItem(KEY, root.dataset.theme));
}
