import js from "@eslint/js";
import globals from "globals";

const parsesHtml = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
  property,
  message: "Users' text must stay text: build elements with el() from dom.js.",
}));

export default [
  { ignores: ["target", "**/vendor"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  {
    files: ["query-api/dashboard/**", "entitlement/player/**"],
    languageOptions: { globals: { uPlot: "readonly" } },
    rules: {
      eqeqeq: "error",
      "no-restricted-properties": ["error", ...parsesHtml],
      "no-shadow": "error",
      "prefer-const": "error",
    },
  },
];
